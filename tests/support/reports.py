"""What the tests of the report share."""

import base64
import io
import re

from matplotlib.image import imread

ODD = """<script>"Forêt" & d'Été</b> {0}"""


def numbers_in(text):
    plain = text.replace("\N{MINUS SIGN}", "-").replace(",", "")
    return [float(found) for found in re.findall(r"-?\d+\.?\d*", plain)]


def assert_sound(page):
    assert (page["overflow"], page["fetched"]) == (0, 0)
    assert not {"script", "link", "img", "iframe"} & set(page["tags"])
    assert not re.search(r"\b(None|nan|null|inf)\b", page["text"])
    for figure in page["maps"]:
        assert len(figure["legend"]) >= 3
        assert re.fullmatch(r"\d+ k?m", figure["scale"])


def first_image(text):
    return imread(io.BytesIO(base64.b64decode(re.search('base64,([^"]+)', text)[1])))
