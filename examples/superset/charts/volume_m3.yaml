slice_name: "Volume, m\xB3"
description: null
certified_by: null
certification_details: null
viz_type: big_number_total
params:
  datasource: 27__table
  viz_type: big_number_total
  adhoc_filters: []
  metric: volume_total
  y_axis_format: ',.0f'
  header_font_size: 0.6
query_context: null
cache_timeout: null
uuid: 00408184-3d44-4ebf-8bf2-92c20439f81b
version: 1.0.0
dataset_uuid: b4479c0d-7799-4062-b470-7989a227ef10
