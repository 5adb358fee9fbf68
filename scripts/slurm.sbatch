#!/usr/bin/env bash
# One config across several nodes, one worker per GPU, with mutual TLS:
#
#     sbatch scripts/slurm.sbatch my.yaml [--set KEY=VALUE]...
#
# Submit it from the environment that has fwi installed with the extras cuda12 and cluster, in a
# folder that every node sees. Submitted again, the run resumes.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-task=1
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-gpu=64G
#SBATCH --time=24:00:00
set -euo pipefail

config=${1:?give the config, as in: sbatch scripts/slurm.sbatch my.yaml}
keys=$(mktemp -d "$PWD/.tls.XXXXXX")
# The key goes first, since stopping the workers may fail, or outlast the job's last seconds.
trap 'rm -rf "$keys"; kill $(jobs -p) 2>/dev/null || true' EXIT
openssl req -x509 -newkey rsa:2048 -nodes -days 7 -subj /CN=fwi \
  -keyout "$keys/key.pem" -out "$keys/cert.pem" 2>/dev/null
tls=(--tls-ca-file "$keys/cert.pem" --tls-cert "$keys/cert.pem" --tls-key "$keys/key.pem")
port=$((20000 + SLURM_JOB_ID % 10000))
address="tls://$(hostname):$port"

dask scheduler --host "$(hostname)" --protocol tls --port "$port" "${tls[@]}" \
  --no-dashboard --dashboard-address 127.0.0.1:0 &
# From SLURM 22.05 on, srun does not always inherit this from sbatch.
srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" dask worker "$address" "${tls[@]}" \
  --nworkers 1 --nthreads 1 --memory-limit 0 --no-dashboard --dashboard-address 127.0.0.1:0 &

# In the background, so that the traps run at once when the job is cancelled or out of time.
fwi run "$config" --set compute.device=cuda --set "compute.workers=$SLURM_NTASKS" \
  --set "compute.scheduler=$address" \
  --set "compute.tls={authority: $keys/cert.pem, certificate: $keys/cert.pem, key: $keys/key.pem}" \
  "${@:2}" &
run=$!
trap 'rm -rf "$keys"; kill -TERM $run 2>/dev/null; wait $run; exit 1' HUP INT TERM
wait $run
