"""Optional parts of the installation."""

from importlib.util import find_spec

from receiver.errors import InputError


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    if missing := [name for name in modules if find_spec(name) is None]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}. In the project's folder, run: "
            f'pip install ".[{extra}]"'
        )
