# A killed run resumes without further commands. The workflow takes a lock of its own, which the
# system frees when the run dies.
rerun-incomplete: true
nolock: true
# The jobs are alike, and an optimal schedule would take longer to find than it saves.
scheduler: greedy
# A file's name holds a digest of all that it depends on, so there is nothing else to watch.
rerun-triggers: mtime
# Rules hand their jobs to workers that stay warm; Snakemake need not start itself for each.
force-use-threads: true
