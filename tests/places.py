"""Where the tests find the files of the repository."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
DEMO = ROOT / "data" / "demo"
