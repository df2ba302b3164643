"""The public functions that go from files to results; each command calls one."""
