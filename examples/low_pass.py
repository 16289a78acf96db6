"""A Sallen-Key low-pass filter, simulated by ngspice: one netlist a call."""

import math
import re
import subprocess
import tempfile
from pathlib import Path

NETLIST = """\
Sallen-Key low-pass filter
V1 in 0 AC 1
R1 in a {R1:.12g}
R2 a b {R2:.12g}
C1 a out {C1:.12g}
C2 b 0 {C2:.12g}
E1 out 0 b 0 1
.control
set numdgt=12
ac lin 1 {passband} {passband}
print vdb(out)
ac lin 1 {stopband} {stopband}
print vdb(out)
quit
.endc
.end
"""


def simulate(
    R1: float,
    R2: float,
    C1: float,
    C2: float,
    passband: float = 700,
    stopband: float = 4000,
    time_limit: float = 10,
) -> dict[str, float]:
    """The gain at two frequencies, in dB. Raises if ngspice fails or outlasts its time limit."""
    netlist = NETLIST.format(R1=R1, R2=R2, C1=C1, C2=C2, passband=passband, stopband=stopband)
    with tempfile.TemporaryDirectory() as folder:  # so that workers never share a file
        Path(folder, "filter.cir").write_text(netlist)
        done = subprocess.run(
            ["ngspice", "-b", "-n", "filter.cir"],
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=time_limit,
            check=False,
        )
    gains = re.findall(r"vdb\(out\) = (\S+)", done.stdout)
    if len(gains) != 2:
        raise RuntimeError(f"ngspice gave no answer: {done.stderr.strip()}")
    return {"passed": float(gains[0]), "stopped": float(gains[1])}


def gain(R1: float, R2: float, C1: float, C2: float, frequency: float) -> float:
    """The same in closed form, to check against."""
    s = 2j * math.pi * frequency
    return -20 * math.log10(abs(1 + s * C2 * (R1 + R2) + s * s * R1 * R2 * C1 * C2))
