"""The guides, run as written, print what they show."""

import re

import pytest
from guides import FIGURE, PAGES, rerun

NUMBER = re.compile(r"(?<![\w.-])-?\d+\.?\d*(?:e[-+]\d+)?(?![\w-])")


def words_and_numbers(text):
    return NUMBER.sub(" # ", text).replace("(", " ( ").split(), NUMBER.findall(text)


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore::latentarma.data.notes.ReadingNote")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_prints_what_it_shows(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    (words, numbers), (new_words, new_numbers) = map(words_and_numbers, (text, rerun(page, tmp_path)))
    assert "```text" in text and new_words == words, "Run `make guides`."
    # Rounding differs between processors, and a sampler turns that into Monte Carlo error.
    for old, new in zip(numbers, new_numbers):
        assert float(new) == pytest.approx(float(old), rel=0.12, abs=0.05 if "." in old else 1)
    assert all((tmp_path / name.rpartition("/")[2]).exists() for name in FIGURE.findall(text))
