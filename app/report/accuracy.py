"""How well each model predicts what it was not fitted to, and what it leans on."""

from __future__ import annotations

from silvadb.report.charts import scatter
from silvadb.report.subject import Subject
from silvadb.report.tables import Cell, Section, Table
from silvadb.report.words import decimals_for, number, significant, title_of
from silvadb.schema.database import Row

MOST_DOTS = 1500
MOST_PREDICTORS = 6
MOST_MODELS = 60
DOTS = """SELECT observed, predicted_cv FROM silva.model_rows
          WHERE run_id = $1::bigint AND observed IS NOT NULL AND predicted_cv IS NOT NULL
          ORDER BY md5(row_id) LIMIT $2::int"""
# silva.metric_registry has them too, but would make the server start Python.
DEFINITIONS = """
    SELECT attname AS metric,
           substring(col_description(attrelid, attnum), '^Metric: (.*).$') AS definition
    FROM pg_attribute WHERE attrelid = 'silva_bi.cell_metrics'::regclass"""
# The predictors of single trees that are no metrics.
TREE_SIZES = {
    "height_m": "Height of the tree (m)",
    "crown_diameter_m": "Width of its crown (m)",
    "crown_area_m2": "Area of its crown (m2)",
    "crown_base_m": "Height of its crown's base (m)",
    "green_volume_m3": "Volume of its crown (m3)",
}
COVARIATES = {"stand": "A column of the stands", "raster": "An imported raster"}


def accuracy_section(subject: Subject) -> Section:
    models = subject.models
    if not models:
        return None
    definitions = TREE_SIZES | {
        row["metric"]: row["definition"].removesuffix(" (1)")
        for row in subject.db.rows(DEFINITIONS)
        if row["definition"]
    }
    used = [_model(subject, model, definitions) for model in subject.models_in_use]
    compared = _comparison(subject, models) if len(used) < len(models) else None
    return {"models": used, "compared": compared, "most_dots": MOST_DOTS}


def _model(subject: Subject, model: Row, definitions: dict[str, str]) -> Row:
    title, (unit, factor) = title_of(model["target"]), subject.unit(model["target"])
    rmse, bias = _scaled(model, factor)
    scores = {
        "R²": number(model["r2_cv"], 2),
        "RMSE": f"{significant(rmse)} {unit}",
        "Relative RMSE": f"{number(model['rrmse_cv_pct'], 1)}%",
        "Bias": f"{number(bias, decimals_for(rmse), signed=True)} {unit}",
    }
    rows = subject.db.rows(DOTS, model["run_id"], MOST_DOTS)
    observed, predicted = (
        [row[key] * factor for row in rows] for key in ("observed", "predicted_cv")
    )
    return model | {
        "title": title,
        "scores": scores,
        "scatter": scatter(observed, predicted, unit),
        "importance": _importance(subject, model, definitions),
    }


def _scaled(model: Row, factor: float) -> list[float | None]:
    return [model[key] and model[key] * factor for key in ("rmse_cv", "bias_cv")]


def _importance(subject: Subject, model: Row, definitions: dict[str, str]) -> Table:
    rows = subject.db.rows(
        """SELECT predictor, importance FROM silva.model_predictors
           WHERE run_id = $1::bigint AND importance > 0 ORDER BY importance DESC, predictor
           LIMIT $2::int""",
        model["run_id"],
        MOST_PREDICTORS,
    )
    lines = [
        [
            row["predictor"],
            definitions.get(row["predictor"]) or COVARIATES.get(row["predictor"].split(".")[0], ""),
            Cell(bar=row["importance"] / rows[0]["importance"]),
        ]
        for row in rows
    ]
    heads = [("Predictor", ""), ("Meaning", ""), ("Importance", "")]
    return Table(heads, lines, (0, 1, 2))


def _comparison(subject: Subject, models: list[Row]) -> Table:
    heads = [("Model", ""), ("Of", ""), ("Method", ""), ("In use", ""), ("Rows", ""), ("R²", "")]
    heads += [("RMSE", ""), ("Relative RMSE", "%")]
    rows = [
        [
            model["model"],
            title_of(model["target"]),
            model["method"],
            "yes" * model["in_use"],
            number(model["n"]),
            number(model["r2_cv"], 2),
            significant(_scaled(model, subject.unit(model["target"])[1])[0]),
            number(model["rrmse_cv_pct"], 1),
        ]
        for model in models[:MOST_MODELS]
    ]
    return Table(heads, rows, range(4))
