site_name: silvadb
site_description: Forest inventory from LiDAR, inside PostgreSQL
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [scripts/site_pages.py]
theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from the internet.
  navigation_depth: 2
extra_css: [site.css]
markdown_extensions:
  - toc:
      permalink: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - The inventory: inventory.md
      - From lidR, lasR or FUSION: comparison.md
      - Glossary: glossary.md
      - Changelog: CHANGELOG.md
  - Point clouds:
      - Loading: loading.md
      - Formats: formats.md
      - Archives, addresses and areas: sources.md
      - Ground and noise: ground.md
      - What counts as vegetation: classes.md
      - The audit: audit.md
  - Field data:
      - Plots, trees and stands: field-data.md
      - Plot designs: plot-designs.md
      - Allometry: allometry.md
      - Sample design: sampling.md
      - Plot checks: plot-checks.md
  - Stands:
      - Surfaces: surfaces.md
      - Metrics: metrics.md
      - Models: models.md
      - Estimates: estimates.md
      - Stock tables: stock.md
      - Canopy cover: canopy-cover.md
      - Change: change.md
  - Single trees:
      - Tops and crowns: trees.md
      - Stems and DBH: stems.md
      - Lower layers: layers.md
      - Green volume: green-volume.md
      - Accuracy studies: accuracy-studies.md
  - Results in your tools:
      - The report: report.md
      - Exports and spreadsheets: exports.md
      - The map: map.md
      - QGIS: qgis.md
      - BI tools: bi.md
      - Python: python.md
      - PDAL: pdal.md
  - Running it:
      - Operations: operations.md
      - Roles and access: access.md
      - Scheduled jobs: jobs.md
      - Performance: performance.md
      - Dask and limits: scaling.md
  - Reference:
      - SQL: sql-reference.md
      - Methods and accuracy: methods.md
      - Architecture: architecture.md
      - Contributing: CONTRIBUTING.md
      - Licence: licence.md
