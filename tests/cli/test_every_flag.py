import re
from pathlib import Path

from tests.test_public_surface import command_flags

HERE = Path(__file__)


def test_every_flag_is_named_in_a_test():
    """A flag counts only as a whole word, so a longer flag does not stand in for its start."""
    files = [path for path in HERE.parents[1].rglob("test_*.py") if path != HERE]
    text = "\n".join(path.read_text(encoding="utf-8") for path in files)
    named = set(re.findall(r"(?<![\w-])--[\w-]+", text))
    flags = {flag for own in command_flags().values() for flag in own if flag.startswith("--")}
    assert sorted(flags - named) == [], "give each of these flags a test of its effect"
