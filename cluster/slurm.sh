#!/usr/bin/env bash
# A sweep on a Ray cluster that lasts as long as one Slurm job. With dtmarl's environment active:
#
#   sbatch --mem-per-cpu=2G cluster/slurm.sh /data/sweep algo=maddpg,mappo 'seed=range(5)'
#
# If the folder or URI holds a sweep that has begun to train, it is resumed and the overrides are not
# used. So submit the same line again after the time limit. A job that is pre-empted or loses a node
# is requeued, and continues by itself. The last line of the log says how the sweep stands.
#
# Memory is not set here, because sbatch would then refuse either --mem or --mem-per-cpu.
#SBATCH --job-name=dtmarl
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Ray's head listens at the address that Slurm has for this node. For another network:
# export DTMARL_HEAD_ADDRESS=$(hostname -s)-ib

out=${1:?usage: sbatch slurm.sh FOLDER_OR_URI [key=value ...]}
shift

# Each task of a job array has its own subfolder, and its number replaces %a, as in seed=%a.
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
  path=${out%%\?*} # without a URI's options
  out=${path%/}/task-$SLURM_ARRAY_TASK_ID${out#"$path"}
  set -- "${@//%a/$SLURM_ARRAY_TASK_ID}"
fi

# dtmarl.runtime.slurm starts Ray on the job's nodes, and adds its address to the command.
command=$(python -m dtmarl.training.sweep "$out")
if [[ $command == resume ]]; then
  echo "Resuming the sweep with its saved settings; any overrides are not used." >&2
  exec python -m dtmarl.runtime.slurm dtmarl resume "run=$out"
fi
exec python -m dtmarl.runtime.slurm dtmarl train -m "$@" "out=$out"
