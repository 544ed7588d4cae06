# train.yaml's keys for another objective or a wrapper. An iteration is long, and fewer are needed.
iterations: 1500
evaluation.every: 250
