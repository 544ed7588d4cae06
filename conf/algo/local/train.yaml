# train.yaml's keys with model=local. An iteration is long, and fewer are needed.
iterations: 2000
evaluation.every: 250
