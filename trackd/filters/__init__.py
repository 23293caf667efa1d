"""The filters of the catalog, and the pipeline that runs them."""
