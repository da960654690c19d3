"""The read-only map of `silva serve`. It reads the BI views, so it shows what its login may see."""
