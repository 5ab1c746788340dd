"""Write the requirements of the package and its tests, each pinned to its lower bound."""

import configparser
import re
import sys
from pathlib import Path

setup = configparser.ConfigParser()
setup.read(Path(__file__).parents[1] / "setup.cfg", "utf-8")
requirements = setup["options"]["install_requires"] + setup["options.extras_require"]["test"]
pins = {re.sub(r">=([^,]+).*", r"==\1", line) for line in requirements.splitlines() if line}
sys.stdout.write("".join(f"{pin}\n" for pin in sorted(pins)))
