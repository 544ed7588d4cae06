# Ray's cluster launcher, for machines that you reach by SSH. From the project's root:
#
#   pip wheel --no-deps --wheel-dir dist .
#   ray get-auth-token --generate >/dev/null
#   ray up cluster/launcher.yaml    # returns when every node has joined
#   ray exec --tmux cluster/launcher.yaml \
#     "dtmarl train -m 'seed=range(8)' ray.address=auto out=/data/sweep"
#   ray down cluster/launcher.yaml
#
# Fill in the addresses, the user and the key. Every machine needs the same version of Python,
# 3.11 or later, rsync, and a home of its own, and must mount the sweep's folder at the same path.
# The head needs tmux. `ray stop` below ends every Ray process of that user on the machine.
cluster_name: dtmarl
auth_mode: token  # `ray up` copies your token to the nodes

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: ubuntu
  # Without a passphrase. `ray up` copies it to the head, which logs in to the workers with it.
  ssh_private_key: ~/.ssh/dtmarl_cluster

# Both equal the number of worker_ips: dtmarl refuses a trial that the present nodes cannot hold.
min_workers: 2
max_workers: 2

file_mounts:
  ~/dtmarl-wheel: ./dist
  ~/dtmarl-requirements.txt: ./requirements.txt
  ~/dtmarl-await-nodes.py: ./cluster/await_nodes.py

setup_commands:
  - test -d ~/dtmarl-venv || python3 -m venv ~/dtmarl-venv
  - >-
    ~/dtmarl-venv/bin/pip install --constraint ~/dtmarl-requirements.txt
    "$(echo ~/dtmarl-wheel/dtmarl-*.whl)[geo,search]" "ray[default]"
  # A rebuilt wheel keeps its version number, so pip would leave the old one in place.
  - ~/dtmarl-venv/bin/pip install --force-reinstall --no-deps ~/dtmarl-wheel/dtmarl-*.whl
  - grep -q dtmarl-venv ~/.bashrc || echo 'export PATH=~/dtmarl-venv/bin:$PATH' >> ~/.bashrc

# Ray's new autoscaler counts the head among min_workers, and so leaves one worker out.
# Without the URL, Ray reports to its makers that usage statistics are off.
head_start_ray_commands:
  - ray stop
  - >-
    RAY_enable_autoscaler_v2=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_worker_niceness=0
    ray start --head --port=6379 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
  - python ~/dtmarl-await-nodes.py

worker_start_ray_commands:
  - ray stop
  - RAY_worker_niceness=0 ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
