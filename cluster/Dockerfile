# The image for rayjob.yaml. From the project's root:
#
#   docker build -f cluster/Dockerfile -t REGISTRY/dtmarl:0.2.0 .
FROM python:3.11-slim

# KubeRay's health probes may call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/dtmarl
COPY requirements.txt ./

# For GPUs, build with --build-arg TORCH_INDEX=https://pypi.org/simple.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
RUN pip install --no-cache-dir --constraint requirements.txt --index-url "$TORCH_INDEX" torch

COPY pyproject.toml README.md LICENSE ./
COPY conf conf
COPY dtmarl dtmarl
# A RayJob is submitted through Ray's job server, which is in the extra `default`.
RUN pip install --no-cache-dir --constraint requirements.txt ".[geo,search]" "ray[default]"

RUN useradd --create-home --uid 1000 ray
USER 1000
WORKDIR /home/ray
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_worker_niceness=0
# Without this file, Ray's head asks cloud metadata addresses where it is.
RUN echo '{}' > ray_bootstrap_config.yaml
