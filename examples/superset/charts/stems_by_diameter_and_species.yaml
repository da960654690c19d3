slice_name: Stems by diameter and species
description: null
certified_by: null
certification_details: null
viz_type: echarts_timeseries_bar
params:
  datasource: 29__table
  viz_type: echarts_timeseries_bar
  adhoc_filters: []
  x_axis: dbh_class_cm
  metrics:
  - stems_total
  groupby:
  - species
  stack: Stack
  show_legend: true
  row_limit: 10000
  x_axis_title: DBH, cm
  x_axis_title_margin: 30
  y_axis_format: ',.0f'
  truncateXAxis: false
  legendType: plain
query_context: null
cache_timeout: null
uuid: e2a1e52f-322d-46b9-9d03-63d25127e5c3
version: 1.0.0
dataset_uuid: ef9a8e63-db7f-4c9a-b10a-22d68ccceb76
