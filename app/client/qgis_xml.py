"""The parts of a QGIS project file. QGIS gives whatever is left out its default."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from xml.etree.ElementTree import Element, indent, tostring

from pyproj import CRS

from silvadb.analytics.grid import Box

# Classes at the ends are open, so that the values of a later refresh are drawn too.
OPEN_END = 1e15
CHECKED = ("Qt::Unchecked", "Qt::Checked")


@dataclass(frozen=True)
class Group:
    title: str
    is_shown: bool


@dataclass(frozen=True)
class MapLayer:
    """It is drawn from a scale of 1 to `from_scale` in to 1 to `to_scale`; 0 is no limit."""

    key: str
    title: str
    source: str
    style: Sequence[Element]
    group: Group | None = None
    from_scale: int = 0
    to_scale: int = 0
    is_raster: bool = False


def node(tag: str, /, *children: Element | str, **attributes: object) -> Element:
    element = Element(tag, {name: str(value) for name, value in attributes.items()})
    for child in children:
        if isinstance(child, str):
            element.text = child
        else:
            element.append(child)
    return element


def symbol(kind: str, number: int = 0, **settings: object) -> Element:
    """`kind` is fill or marker."""
    options = (node("Option", name=k, value=v, type="QString") for k, v in settings.items())
    layer = node(
        "layer", node("Option", *options, type="Map"), **{"class": f"Simple{kind.title()}"}
    )
    return node("symbol", layer, type=kind, name=number, alpha=1)


def single(drawn: Element) -> Element:
    return node("renderer-v2", node("symbols", drawn), type="singleSymbol")


def graduated(column: str, breaks: Sequence[float], symbols: Sequence[Element]) -> Element:
    """There is one more symbol than there are breaks, and each is named by its place."""
    ranges = []
    for number, (low, high) in enumerate(pairwise([-OPEN_END, *breaks, OPEN_END])):
        label = f"over {low:g}" if high == OPEN_END else f"{low:g} to {high:g}"
        if low == -OPEN_END:
            label = f"up to {high:g}" if breaks else "all"
        ranges.append(node("range", lower=low, upper=high, symbol=number, label=label))
    parts = node("ranges", *ranges), node("symbols", *symbols)
    return node("renderer-v2", *parts, type="graduatedSymbol", attr=column)


def labels(column: str, points: float, placement: int, from_scale: int = 0) -> Element:
    """`placement` is 0 for around a point, and 4 for level inside a polygon."""
    buffer = node("text-buffer", bufferDraw=1, bufferSize=0.8, bufferColor="255,255,255,255")
    text = node("text-style", buffer, fieldName=column, fontSize=points, fontWeight=75)
    shown = node(
        "rendering",
        drawLabels=1,
        obstacle=0,
        scaleVisibility=int(from_scale > 0),
        scaleMax=from_scale,
    )
    parts = node("placement", placement=placement, dist=2, distUnits="MM", priority=5), shown
    return node("labeling", node("settings", text, *parts), type="simple")


def ramp(stops: Mapping[float, str], unit: str) -> Element:
    """For a raster's first band. 0 is left clear, since QGIS gives it where there is no tile."""
    items = (
        node("item", value=v, color=c, alpha=255, label=f"{v:g} {unit}") for v, c in stops.items()
    )
    low, high = min(stops), max(stops)
    legend = node("rampLegendSettings", suffix=f" {unit}", useContinuousLegend=1, orientation=2)
    shader = node(
        "colorrampshader",
        *items,
        legend,
        colorRampType="INTERPOLATED",
        minimumValue=low,
        maximumValue=high,
    )
    zero = node("pixelListEntry", min=0, max=0, percentTransparent=100)
    renderer = node(
        "rasterrenderer",
        node("rasterTransparency", node("singleValuePixelList", zero)),
        node("rastershader", shader),
        type="singlebandpseudocolor",
        band=1,
        opacity=1,
        classificationMin=low,
        classificationMax=high,
    )
    return node("pipe", renderer)


def project(title: str, crs: CRS, extent: Box, layers: Sequence[MapLayer]) -> bytes:
    """The layers are listed from the top down."""
    edges = dict(zip(("xmin", "ymin", "xmax", "ymax"), extent.bounds, strict=True))
    canvas = node(
        "mapcanvas",
        node("units", "meters"),
        _extent(edges),
        node("destinationsrs", _crs(crs)),
        name="theMapCanvas",
    )
    is_projected = node("SpatialRefSys", node("ProjectionsEnabled", "1", type="int"))
    # So QGIS measures the areas that we do, and seeks no ellipsoid for local coordinates.
    on_the_grid = node("Measure", node("Ellipsoid", "NONE", type="QString"))
    root = node(
        "qgis",
        node("title", title),
        # QGIS then takes each layer's extent from here, and not from all of its rows.
        node("trust", active=1),
        node("projectCrs", _crs(crs)),
        node("layer-tree-group", *_tree(layers)),
        canvas,
        node("projectlayers", *(_layer(layer, crs, edges) for layer in layers)),
        node("properties", is_projected, on_the_grid),
        node("ProjectViewSettings", node("DefaultViewExtent", _crs(crs), **edges)),
        projectname=title,
        version="3.22.0",
    )
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True))


def _tree(layers: Sequence[MapLayer]) -> Iterator[Element]:
    """A group shows one layer at a time, at first its top one."""
    for group, members in groupby(layers, lambda layer: layer.group):
        entries = [
            node(
                "layer-tree-layer",
                id=_id(layer),
                name=layer.title,
                checked=CHECKED[not (group and number)],
                expanded=int(not (group and number)),
            )
            for number, layer in enumerate(members)
        ]
        if group is None:
            yield from entries
            continue
        shown = {"checked": CHECKED[group.is_shown], "expanded": int(group.is_shown)}
        exclusive = {"mutually-exclusive": 1, "mutually-exclusive-child": 0}
        yield node("layer-tree-group", *entries, name=group.title, **shown, **exclusive)


def _layer(layer: MapLayer, crs: CRS, edges: Mapping[str, float]) -> Element:
    return node(
        "maplayer",
        node("id", _id(layer)),
        node("datasource", layer.source),
        node("layername", layer.title),
        node("srs", _crs(crs)),
        *([] if layer.is_raster else [_extent(edges)]),
        node("provider", "postgresraster" if layer.is_raster else "postgres"),
        *layer.style,
        type="raster" if layer.is_raster else "vector",
        readOnly=1,
        labelsEnabled=int(any(part.tag == "labeling" for part in layer.style)),
        hasScaleBasedVisibilityFlag=int(bool(layer.from_scale or layer.to_scale)),
        minScale=layer.from_scale,
        maxScale=layer.to_scale,
    )


def _extent(edges: Mapping[str, float]) -> Element:
    return node("extent", *(node(edge, str(at)) for edge, at in edges.items()))


def _id(layer: MapLayer) -> str:
    """QGIS ignores an id of ten characters or fewer."""
    return f"silvadb_layer_{layer.key}"


def _crs(crs: CRS) -> Element:
    code = crs.to_epsg(min_confidence=100)
    return node(
        "spatialrefsys",
        node("wkt", crs.to_wkt()),
        node("authid", f"EPSG:{code}" if code else ""),
        node("description", crs.name),
    )
