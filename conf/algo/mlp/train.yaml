# train.yaml's keys with model=mlp. An iteration is so short that validation would take longer.
evaluation.every: 1000
