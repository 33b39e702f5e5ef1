backend: dask
workers: null  # for a new local cluster
address: null  # a running scheduler, such as tcp://host:8786
wait_seconds: 3600  # for a cluster that has no workers; null waits for ever
