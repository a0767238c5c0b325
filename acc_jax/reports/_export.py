from ..export._written import CFiles, FmuPath
from ._contents import Contents
from ._inputs import describe, plain_inputs


def write_export(found: CFiles | FmuPath, report: Contents) -> None:
    if not hasattr(found, "written"):
        raise ValueError(f"{found} has no report; give the very path that export_fmu returned.")
    law, names = found.written, " and ".join(found.written.files)
    if isinstance(found, CFiles):
        what = "are C99, and need only math.h"
    else:
        has = f"a binary for {law.binary}" if law.binary else "no binary"
        what = f"is for co-simulation (FMI 2.0), with its sources and {has}"
    report.find("exported", "info", f"{names} {what}. {law.holds}")
    spacing = f"Give the code each spacing as the gap plus L, which is {law.contact:g} m."
    report.find("spacing", "info", spacing)
    report.hear(law.notices)
    report.say(describe(law.controller))
    rows = [
        (x.name, x.value if not x.value.ndim else f"{x.value.size:,} numbers", x.unit)
        for x in law.parameters
    ]
    report.table("Parameters", ["Name", "Default", "Unit"], rows)
    report.copies(law.files)
    report.inputs = plain_inputs({"controller": law.controller}) | report.inputs
    report.results |= {
        "files": list(law.files),
        "name": law.name,
        "holds": ["law", *["limits", "lag"] * law.has_drive_line],
        "parameters": {x.name: x.value for x in law.parameters},
        "inputs": law.inputs,
        "binary": law.binary,
    }
