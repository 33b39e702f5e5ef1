backend: dask
workers: null  # for a new local cluster
address: null  # a running scheduler, such as tcp://host:8786
