"""Reading a Word file back."""

import io
import zipfile
from xml.etree import ElementTree


def body_of(docx):
    with zipfile.ZipFile(io.BytesIO(docx)) as archive:
        parts = {
            name: ElementTree.fromstring(archive.read(name))
            for name in archive.namelist()
            if name.endswith((".xml", ".rels"))
        }
    body = parts["word/document.xml"]
    used = {value for style in every(body, "pStyle") for value in style.attrib.values()}
    styles = every(parts["word/styles.xml"], "style")
    assert used <= {value for style in styles for value in style.attrib.values()}
    return body


def every(element, tag):
    return element.findall(f".//{{*}}{tag}")


def texts(element, tag):
    return ["".join(found.itertext()).strip() for found in every(element, tag)]
