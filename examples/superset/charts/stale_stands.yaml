slice_name: Stale stands
description: null
certified_by: null
certification_details: null
viz_type: big_number_total
params:
  datasource: 27__table
  viz_type: big_number_total
  adhoc_filters: []
  metric: stale_stands
  y_axis_format: ',d'
  header_font_size: 0.6
query_context: null
cache_timeout: null
uuid: b4d037fa-7362-42cb-9ce6-89dc4b143c20
version: 1.0.0
dataset_uuid: b4479c0d-7799-4062-b470-7989a227ef10
