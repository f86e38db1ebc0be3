"""What repeats a run, worded for a reader."""

from calm.report.document import Report
from calm.report.text import as_text, heading, printable


def provenance_lines(report: Report) -> list[tuple[str, str]]:
    """Each entry's name and text. Those of several lines, such as the study file, come last."""
    lines = [
        (
            heading(name, ()).capitalize(),
            printable(value) if isinstance(value, str) else _one_a_line(value),
        )
        for name, value in report.provenance.items()
        if value not in (None, "", [], {}, ())
    ]
    return sorted(lines, key=lambda line: "\n" in line[1])


def _one_a_line(value: object) -> str:
    if isinstance(value, dict):
        return "\n".join(as_text({name: each}) for name, each in value.items())
    return "\n".join(map(as_text, value)) if isinstance(value, list | tuple) else as_text(value)
