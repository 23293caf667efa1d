# A Ray cluster on machines of your own, for tracker.tiles: ray up deploy/ray-cluster.yaml
# Put in their addresses first. Ray's ports must be reachable from a private network only.
cluster_name: trackd
provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]
auth:
  ssh_user: trackd
min_workers: 2
max_workers: 2

# Every machine needs the same Python, Ray and trackd. Run `ray up` at the top of a clone.
file_mounts:
  ~/trackd: .
rsync_exclude: ["**/.venv", "**/.git"]
setup_commands:
  - python3 -m pip install "$HOME/trackd[cluster]"

# At Ray's usual niceness of 15, any busy process starves the tiles.
head_start_ray_commands:
  - ray stop
  - RAY_worker_niceness=0 ray start --head --port=6379 --disable-usage-stats --include-dashboard=false --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - RAY_worker_niceness=0 ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
