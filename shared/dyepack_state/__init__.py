"""All that knows Redis keys, blobs, encryption and the job contract."""
