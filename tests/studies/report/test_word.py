"""The Word report says what the HTML one does, and users' text stays text in both."""

import html
import io
import re
import sys
import zipfile
from xml.etree import ElementTree

import docx
import pytest

import smartsim
import studies.report
from smartsim.display import Table
from smartsim.errors import InputError
from studies.report import word

AWKWARD = "<w:b/> & =1+1 $x_$ {PAGE} <script>"


@pytest.fixture(scope="module")
def analysis():
    design = smartsim.load_design("prototypical").labelled({"A1": {"therapy": AWKWARD}})
    data = smartsim.simulate(design, 120, seed=1).assign(group=[AWKWARD, "bell\a"] * 60)
    options = {"aim": "first-stage", "subgroup": "group", "outcome_name": AWKWARD}
    return smartsim.analyze(data, "Y", design=design, **options)


def test_word_and_html_say_the_same_and_text_stays_text(analysis, tmp_path):
    for name in ("a.docx", "a.html"):
        smartsim.save_report(analysis, tmp_path / name, title=AWKWARD, pairs=True)
    page, word = (
        (tmp_path / "a.html").read_text(encoding="utf-8"),
        docx.Document(tmp_path / "a.docx"),
    )
    in_word = "".join(run.text for run in word.element.body.iter("{*}r"))
    in_html = html.unescape(re.sub("<[^>]*>", "", page.partition("<main>")[2])).replace("\a", "")
    assert "".join(in_word.split()) == "".join(in_html.split())
    assert word.paragraphs[0].text == AWKWARD and "<script>" not in page
    assert len(word.inline_shapes) == page.count("<img") == 3
    assert len(word.tables) == page.count("<table") and analysis.finding in in_word
    with zipfile.ZipFile(tmp_path / "a.docx") as parts:
        body = ElementTree.fromstring(parts.read("word/document.xml"))
    assert not body.findall(".//{*}instrText") and not body.findall(".//{*}fldSimple")
    for kind in ("Table", "Figure"):
        numbers = re.findall(rf"caption>{kind} (\d+)\.", page)
        assert numbers == [str(k) for k in range(1, len(numbers) + 1)] != []
    cited = {
        k
        for some in re.findall(r"\[([\d, ]+)\](?! [A-Z][\w-]+ [A-Z])", in_word)
        for k in some.split(", ")
    }
    assert cited == set(re.findall(r'"note">\[(\d+)\]', page)) and "Rubin" not in page


def test_only_an_unedited_report_is_replaced(analysis, tmp_path):
    file = tmp_path / "a.docx"
    smartsim.save_report(analysis, file)
    studies.report.check_destination(file)
    edited = docx.Document(file)
    edited.add_paragraph("Reasons for loss are given below.")
    edited.save(file)
    (tmp_path / "b.docx").write_text("Not a Word file")
    with zipfile.ZipFile(tmp_path / "c.docx", "w") as other:
        other.writestr("notes.txt", "Nor this")
    for name in ("a.docx", "b.docx", "c.docx"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match="left as it is"):
            smartsim.save_report(analysis, tmp_path / name)
        assert (tmp_path / name).read_bytes() == before


def test_without_the_extra_the_message_says_what_to_install(analysis, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    monkeypatch.delitem(sys.modules, "studies.report.word", raising=False)
    monkeypatch.delattr(studies.report, "word", raising=False)
    with pytest.raises(InputError, match="pip install python-docx"):
        smartsim.save_report(analysis, tmp_path / "a.docx")


def test_a_line_cannot_end_between_a_minus_sign_and_its_number():
    text = "PHQ-9 fell by -1.37 (-1.90 to -0.84)."
    table = Table("Title", ["Comparison", "Estimate"], [[text, "-1.37"]])
    file = docx.Document(io.BytesIO(word.render("Trial", [text, table])))
    sentence, number = (cell.paragraphs[0] for cell in file.tables[0].rows[1].cells)
    for paragraph, signs in ((file.paragraphs[1], 3), (sentence, 3), (number, 0)):
        assert len(paragraph._p.xpath(".//w:noBreakHyphen")) == signs
    assert file.paragraphs[1].text == sentence.text == text
