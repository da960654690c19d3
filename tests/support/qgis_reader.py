"""Runs under the Python that has QGIS. Takes a list of requests on stdin, and answers each.

A request names a `project`, and `views` to draw: each a `png`, and perhaps a `box` and `layers`.
"""

import json
import os
import sys
import time

from qgis import core
from qgis.PyQt.QtCore import QSize

SIZE = 1200, 900


def edges(box):
    return [box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()]


def described(layer):
    facts = {"valid": layer.isValid(), "provider": layer.providerType(), "crs": layer.crs().toWkt()}
    if not layer.isValid():
        return facts
    if isinstance(layer, core.QgsRasterLayer):
        return facts | {"metadata": layer.dataProvider().htmlMetadata()}
    return facts | {"fields": layer.fields().names(), "renderer": layer.renderer().type()}


def drawn(project, view):
    settings, root = core.QgsMapSettings(), project.layerTreeRoot()
    named = [project.mapLayersByName(name)[0] for name in view.get("layers", ())]
    settings.setLayers(named or root.checkedLayers())
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(*view.get("size", SIZE)))
    settings.setOutputDpi(96)
    box = view.get("box")
    settings.setExtent(
        core.QgsRectangle(*box) if box else project.viewSettings().defaultViewExtent()
    )
    job, start = core.QgsMapRendererSequentialJob(settings), time.perf_counter()
    job.start()
    job.waitForFinished()
    seconds = time.perf_counter() - start
    job.renderedImage().save(view["png"])
    errors = [error.message for error in job.errors()]
    return {"box": edges(settings.visibleExtent()), "errors": errors, "seconds": seconds}


def answer(request, log):
    project, start = core.QgsProject(), time.perf_counter()
    log.clear()
    assert project.read(request["project"]), project.error()
    seconds = time.perf_counter() - start
    layers = {layer.name(): layer for layer in project.mapLayers().values()}
    views = [drawn(project, view) for view in request.get("views", ())]
    counts = {name: len(list(layers[name].getFeatures())) for name in request.get("count", ())}
    core.QgsApplication.processEvents()
    return {
        "layers": {name: described(layer) for name, layer in layers.items()},
        "views": views,
        "counts": counts,
        "seconds": seconds,
        "log": list(log),
    }


def main():
    application, log = core.QgsApplication([], False), []
    application.initQgis()
    application.messageLog().messageReceived.connect(lambda text, *_: log.append(text))
    print(json.dumps([answer(request, log) for request in json.load(sys.stdin)]), flush=True)
    # QGIS 3.22 may crash as Python takes it apart.
    os._exit(0)


main()
