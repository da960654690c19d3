slice_name: Area, ha
description: null
certified_by: null
certification_details: null
viz_type: big_number_total
params:
  datasource: 27__table
  viz_type: big_number_total
  adhoc_filters: []
  metric: area_total
  y_axis_format: ',.1f'
  header_font_size: 0.6
query_context: null
cache_timeout: null
uuid: 8e51b6bd-077b-4634-a74c-9d6de440a65a
version: 1.0.0
dataset_uuid: b4479c0d-7799-4062-b470-7989a227ef10
