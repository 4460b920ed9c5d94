# To run on Slurm, install trialpool with its slurm extra where the nodes can see it, put any
# account and partition under default-resources below, and run:
#     trialpool run DIR --profile DIR/profiles/slurm --cores 4
# Each rule works out its own memory and time from the size of its input.
executor: slurm
jobs: 100
local-cores: 2
latency-wait: 60
# A job that ran out of memory or time is tried once more, with twice as much.
retries: 1
# Works on a cluster without accounting too.
slurm-status-command: squeue
# default-resources: {slurm_account: my_account, slurm_partition: my_partition}

# Short jobs go several to one Slurm job, which asks for the sum of their cores, up to `cores`.
cores: 4
groups: {ingest: reading, extract: summaries, draw: figures}
group-components: {reading: 8, summaries: 4, figures: 4}
