"""An editor shows the keywords that a function accepts."""

import inspect
from typing import get_args

import pytest

import lattune

ADAPT = "adapt_unsupervised", "adapt_active", "adapt_discriminative"


@pytest.mark.parametrize(
    "name", ["build", "wer", "analyse_errors", "compare", "compare_many", *ADAPT]
)
def test_typed_keywords_are_the_fields_of_the_records(name):
    function = getattr(lattune, name)
    *own, rest = inspect.signature(function.__wrapped__).parameters.values()
    (typed,) = get_args(rest.annotation)
    from_records = inspect.signature(function).parameters.keys() - {p.name for p in own}
    assert typed.__optional_keys__ == from_records
