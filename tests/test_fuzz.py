import subprocess
import sys
from pathlib import Path


def test_damaged_files_give_a_result_or_a_message():
    command = [sys.executable, "-m", "benchmarks.fuzz", "--cases", "20"]
    outcome = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
