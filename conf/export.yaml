# Example: dtmarl export policy=runs/a out=a.onnx
#
# Writes one ONNX file for any K and B, from a snapshot's arrays to a feasible deployment.
# The scenario's constants are built into it. A run folder brings its own scenario, unless you
# give scenario=NAME. It needs the optional extra `onnx`.
defaults:
  - scenario: paper
  - _self_

policy: ???                     # a run, a policy file, a checkpoint, pretrained or pretrained_local
network: []                     # file.py:Class, for a policy that was trained with algo.network
out: ???                        # the file to write, ending in .onnx
