# One job of the benchmark in lidR: Rscript lidr_jobs.R JOB IN OUT CORES
# It writes the same files as lasr_jobs.py.
suppressPackageStartupMessages(library(lidR))
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
out <- arguments[3]
cores <- as.integer(arguments[4])
# Forked workers need not load lidR again.
future::plan(future::multicore, workers = cores)
survey <- readLAScatalog(arguments[2], progress = FALSE)
keep <- function(raster, name) terra::writeRaster(raster, file.path(out, name), overwrite = TRUE)

if (job == "products") {
  dir.create(file.path(out, "heights"), showWarnings = FALSE)
  keep(rasterize_terrain(survey, 1, tin()), "dtm.tif")
  opt_output_files(survey) <- file.path(out, "heights", "{ORIGINALFILENAME}")
  opt_laz_compression(survey) <- TRUE
  survey <- normalize_height(survey, tin())
  opt_output_files(survey) <- ""
}
if (job == "index") for (file in survey$filename) rlas::writelax(file)
if (job %in% c("chm", "products")) keep(rasterize_canopy(survey, 1, p2r()), "chm.tif")
if (job == "first_echo") keep(rasterize_canopy(survey, 0.5, dsmtin(highest = FALSE)), "first_echo.tif")
if (job %in% c("grid", "products")) keep(pixel_metrics(survey, .stdmetrics, 20), "grid.tif")
if (job %in% c("trees", "products")) {
  canopy <- rasterize_canopy(survey, 0.5, p2r())
  tops <- locate_trees(canopy, lmf(3))
  sf::st_write(tops, file.path(out, "tops.gpkg"), delete_dsn = TRUE, quiet = TRUE)
  keep(dalponte2016(canopy, tops)(), "crowns.tif")
}
if (job == "plots") {
  plots <- read.csv(file.path(out, "plots.csv"))
  centres <- sf::st_as_sf(plots, coords = c("x", "y"), crs = sf::st_crs(survey))
  # A fork for each plot costs as much as the plot, so each core takes a share of them.
  future::plan(future::sequential)
  means <- unlist(parallel::mclapply(parallel::splitIndices(nrow(plots), cores), function(share) {
    plot_metrics(survey, .stdmetrics, centres[share, ], radius = plots$radius_m[share])$zmean
  }, mc.cores = cores))
  writeLines(paste0("[", paste(means, collapse = ","), "]"), file.path(out, "plots.json"))
}
