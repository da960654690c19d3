slice_name: "Volume by stand, m\xB3/ha"
description: null
certified_by: null
certification_details: null
viz_type: echarts_timeseries_bar
params:
  datasource: 27__table
  viz_type: echarts_timeseries_bar
  adhoc_filters: []
  x_axis: stand_id
  metrics:
  - volume_mean
  groupby: []
  orientation: horizontal
  x_axis_sort: volume_mean
  x_axis_sort_asc: true
  show_legend: false
  show_value: true
  row_limit: 10000
  y_axis_format: ',.0f'
query_context: null
cache_timeout: null
uuid: 5b3a0655-b87b-4651-b6bd-ffecef3d8f8c
version: 1.0.0
dataset_uuid: b4479c0d-7799-4062-b470-7989a227ef10
