backend: local
workers: null  # null uses every core
