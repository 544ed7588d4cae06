#!/usr/bin/env bash
# A sweep on a Ray cluster that lasts as long as one Slurm job. With dtmarl's environment active:
#
#   sbatch cluster/slurm.sh /data/sweep algo=maddpg,mappo 'seed=range(5)'
#
# If the folder or URI holds a sweep that has begun to train, it is resumed and the overrides are not
# used. So submit the same line again after the time limit; a requeued job continues by itself.
#
#SBATCH --job-name=dtmarl
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --no-kill
#SBATCH --requeue
set -euo pipefail

out=${1:?usage: sbatch slurm.sh FOLDER_OR_URI [key=value ...]}
shift
command=$(python -m dtmarl.training.sweep "$out")

# The nodes read the token from ~/.ray/auth_token, so they must share your home.
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
ray get-auth-token --generate >/dev/null

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head_ip=$(getent ahostsv4 "${nodes[0]}" | awk '$1 !~ /^127\./ && !found++ { print $1 }')
: "${head_ip:?${nodes[0]} resolves only to loopback; set head_ip in this script}"
port=$((20000 + SLURM_JOB_ID % 10000)) # another job's head may share the node
address=$head_ip:$port

# Slurm ends these steps with the job. `ray stop` would also end your other jobs' nodes.
start_node() {
  local node=$1
  shift
  srun --nodes=1 --ntasks=1 --nodelist="$node" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    ray start --block --num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus="${SLURM_GPUS_ON_NODE:-0}" \
    --min-worker-port=0 --max-worker-port=0 "$@" &
}

await_nodes() {
  local count='import sys, ray; ray.init(sys.argv[1]); sys.exit(len(ray.nodes()) < int(sys.argv[2]))'
  local deadline=$((SECONDS + 300))
  until timeout 60 python -c "$count" "$address" "$1" 2>/dev/null; do
    if ((SECONDS > deadline)); then
      echo "error: Ray did not come up on $1 node(s) at $address" >&2
      exit 1
    fi
    sleep 5
  done
}

start_node "${nodes[0]}" --head --node-ip-address="$head_ip" --port="$port" \
  --include-dashboard=false --temp-dir="/tmp/ray-$SLURM_JOB_ID"
await_nodes 1
for node in "${nodes[@]:1}"; do
  start_node "$node" --address="$address"
done
await_nodes "${#nodes[@]}"

# This script runs on the first node. After exec, the signal before the time limit reaches dtmarl,
# which has its trials save while Ray is still up.
if [[ $command == resume ]]; then
  exec dtmarl resume "run=$out" "ray.address=$address"
fi
exec dtmarl train -m "$@" "out=$out" "ray.address=$address"
