"""The look of a Word document: A4, Times, numbered headings, and tables with three rules."""

import io
import re
import zipfile

from mrt.output.math_text import restored

#: In points, between the margins of `_PAGE`.
TEXT_WIDTH = 470
_PAGE = (
    '<w:sectPr><w:pgSz w:w="11906" w:h="16838"/><w:pgMar w:top="1253" w:right="1253" '
    'w:bottom="1253" w:left="1253" w:header="600" w:footer="600" w:gutter="0"/></w:sectPr>'
)
_FONT = "Times New Roman"
_CENTRED = '<w:jc w:val="center"/>'
_KEPT = "<w:keepNext/>"
# In twentieths of a point: an equation's cell, and one for a number of three digits.
_CELLS = 20 * TEXT_WIDTH - 560, 560
#: What stands before an equation, between it and its number, and after that.
EQUATION_ROW = (
    '<w:tbl><w:tblPr><w:tblStyle w:val="Equations"/>'
    f'<w:tblW w:w="{sum(_CELLS)}" w:type="dxa"/><w:tblLayout w:type="fixed"/></w:tblPr>'
    f'<w:tblGrid><w:gridCol w:w="{_CELLS[0]}"/><w:gridCol w:w="{_CELLS[1]}"/></w:tblGrid>'
    "<w:tr><w:tc>",
    '</w:tc><w:tc><w:tcPr><w:vAlign w:val="center"/></w:tcPr>',
    "</w:tc></w:tr></w:tbl>",
)


def _part(root: str, content: str) -> str:
    namespace = "http://schemas.openxmlformats.org/wordprocessingml/2006/main"
    declaration = '<?xml version="1.0" encoding="UTF-8"?>'
    return f'{declaration}<w:{root} xmlns:w="{namespace}">{content}</w:{root}>'


def _space(before: int, after: int) -> str:
    return f'<w:spacing w:before="{20 * before}" w:after="{20 * after}"/>'


def _style(name: str, points: int, layout: str, base: str = "Normal", bold: bool = False) -> str:
    return (
        f'<w:style w:type="paragraph" w:styleId="{name.title().replace(" ", "")}">'
        f'<w:name w:val="{name}"/><w:basedOn w:val="{base}"/><w:qFormat/><w:pPr>{layout}</w:pPr>'
        f'<w:rPr>{"<w:b/>" if bold else ""}<w:sz w:val="{2 * points}"/></w:rPr></w:style>'
    )


def _heading(level: int, points: int) -> str:
    number = f'<w:numPr><w:ilvl w:val="{level - 1}"/><w:numId w:val="1"/></w:numPr>'
    layout = f'{_KEPT}{number}{_space(points, 6)}<w:outlineLvl w:val="{level - 1}"/>'
    return _style(f"heading {level}", points, layout, bold=True)


def _rule(side: str, eighths: int) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="000000"/>'


_STYLES = [
    f'<w:docDefaults><w:rPrDefault><w:rPr><w:rFonts w:ascii="{_FONT}" w:hAnsi="{_FONT}" '
    f'w:cs="{_FONT}"/><w:sz w:val="22"/><w:lang w:val="en-GB"/></w:rPr></w:rPrDefault>'
    "<w:pPrDefault><w:pPr><w:widowControl/></w:pPr></w:pPrDefault></w:docDefaults>",
    '<w:style w:type="paragraph" w:default="1" w:styleId="Normal"><w:name w:val="Normal"/>'
    "<w:qFormat/></w:style>",
    _style("Title", 17, _space(0, 14) + _CENTRED),
    _heading(1, 13),
    _heading(2, 11),
    _style("Body Text", 11, _space(3, 6)),
    _style("Lead In", 11, _KEPT, base="BodyText"),
    _style("Equation", 11, _space(3, 3) + '<w:ind w:left="280"/>'),
    _style("Equation Continued", 11, _space(0, 3) + '<w:ind w:left="840"/>'),
    _style("Equation Number", 11, '<w:jc w:val="right"/>'),
    _style("Figure", 11, _KEPT + _space(8, 4) + _CENTRED),
    _style("caption", 10, "<w:keepLines/>" + _CENTRED),
    _style("Figure Caption", 10, _space(0, 10), base="Caption"),
    _style("Table Caption", 10, _KEPT + _space(6, 4), base="Caption"),
    _style("Table Text", 9, _space(1, 1)),
    _style("Table Text Kept", 9, _KEPT, base="TableText"),
    _style("After Table", 6, ""),
    '<w:style w:type="table" w:styleId="Equations"><w:name w:val="Equations"/><w:tblPr>'
    '<w:tblCellMar><w:left w:w="0" w:type="dxa"/><w:right w:w="0" w:type="dxa"/></w:tblCellMar>'
    "</w:tblPr></w:style>",
    '<w:style w:type="table" w:default="1" w:styleId="Table"><w:name w:val="Table"/>'
    f"<w:tblPr><w:tblBorders>{_rule('top', 8)}{_rule('bottom', 8)}</w:tblBorders>"
    '<w:tblCellMar><w:left w:w="100" w:type="dxa"/><w:right w:w="100" w:type="dxa"/>'
    "</w:tblCellMar></w:tblPr>"
    f'<w:tblStylePr w:type="firstRow"><w:tcPr><w:tcBorders>{_rule("bottom", 4)}</w:tcBorders>'
    '<w:vAlign w:val="bottom"/></w:tcPr></w:tblStylePr></w:style>',
]
_NUMBERING = [
    '<w:abstractNum w:abstractNumId="0"><w:multiLevelType w:val="multilevel"/>',
    *(
        f'<w:lvl w:ilvl="{i}"><w:start w:val="1"/><w:numFmt w:val="decimal"/>'
        f'<w:pStyle w:val="Heading{i + 1}"/><w:lvlText w:val="{pattern}"/>'
        '<w:pPr><w:ind w:left="480" w:hanging="480"/></w:pPr></w:lvl>'
        for i, pattern in enumerate(["%1", "%1.%2"])
    ),
    '</w:abstractNum><w:num w:numId="1"><w:abstractNumId w:val="0"/></w:num>',
]


def styled(docx: bytes) -> bytes:
    """Pandoc's file with our styles for its own, and undated: the same bytes each time."""
    with zipfile.ZipFile(io.BytesIO(docx)) as archive:
        parts: dict[str, str | bytes] = {name: archive.read(name) for name in archive.namelist()}
        body = archive.read("word/document.xml").decode()
        about = archive.read("docProps/core.xml").decode()
    parts |= {
        "word/document.xml": _laid_out(body),
        "word/styles.xml": _part("styles", "".join(_STYLES)),
        "word/numbering.xml": _part("numbering", "".join(_NUMBERING)),
        "docProps/core.xml": re.sub(r"<dcterms:(created|modified)\b.*?</dcterms:\1>", "", about),
    }
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, data in parts.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return out.getvalue()


def _laid_out(body: str) -> str:
    """What no style can set. Users' text cannot match, since its `<` is escaped."""
    body = re.sub(r"<w:sectPr\s*/>|<w:sectPr\b.*?</w:sectPr>", _PAGE, body, flags=re.DOTALL)
    body = re.sub(r'(<m:oMathParaPr>\s*<m:jc m:val=)"center"', r'\1"left"', body)
    # LibreOffice takes neither of these from a table's style.
    body = re.sub(r"<w:tblW [^>]*>", lambda width: width[0] + _CENTRED, body)
    body = re.sub(r"<w:tr>(?!<w:trPr>)", "<w:tr><w:trPr><w:cantSplit/></w:trPr>", body)
    # The bar that Word itself uses; LibreOffice shows pandoc's as a dot.
    body = body.replace('<m:chr m:val="\u203e"', '<m:chr m:val="\u0305"')
    # Pandoc repeats a picture's source, here all of its data, as a description.
    body = re.sub(r'(<pic:cNvPr[^<>]*) descr="data:[^"]*"', r"\1", body)
    return re.sub(r"<m:t\b[^<]*", lambda text: restored(text[0]), body)
