"""Build and use the SoapySDR test driver. Benchmarks import this too, so it needs no pytest.

    os.environ.update(build_driver(folder))
    radio = {"driver": "soapy", "device": device(file=path, stamps="pps", buffer=0.1), ...}

soapy_bench.hpp lists the arguments, and soapy_drivers.cpp the real drivers that are imitated.
"""

import subprocess
from pathlib import Path


def build_driver(folder):
    """Returns the environment in which SoapySDR finds it."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    source = Path(__file__).with_name("soapy_drivers.cpp")
    options = ["-std=c++17", "-O1", "-shared", "-fPIC", "-lSoapySDR"]
    subprocess.run(["g++", source, "-o", folder / "libbench.so", *options], check=True)
    # Another root hides the machine's own modules, some of which would search the network.
    return {"SOAPY_SDR_PLUGIN_PATH": str(folder), "SOAPY_SDR_ROOT": str(folder)}


def device(**arguments):
    return ",".join(f"{key}={value}" for key, value in {"driver": "bench", **arguments}.items())
