"""The index: values, signatures, bucket families, partitions and their store in Redis."""
