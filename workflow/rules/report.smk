rule diagnose:
    """Describe one analysis's data, try its robustness, or check its assumptions."""
    input:
        plan.inputs,
        ancient(plan.partly_read),
        ancient(CHECKED),
    output:
        "cache/diagnose/{key}.parquet",
    log:
        "logs/diagnose/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])


rule draw:
    """Lay out one piece of an analysis's results."""
    input:
        plan.inputs,
        ancient(CHECKED),
    output:
        "cache/draw/{key}.parquet",
    log:
        "logs/draw/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])


rule tables:
    """Write the result tables and the figure files."""
    input:
        plan.needed_by(plan.tables),
    output:
        plan.tables.path,
        # With `update`, Snakemake leaves a file for the job to replace, which keeps a user's edits.
        [update(f"results/{name}") for name in MAIN_FILES],
    log:
        "logs/tables.log",
    localrule: True
    run:
        plan.perform(output[0], log[0])


rule report:
    """Put the report and the manuscript together."""
    input:
        plan.needed_by(plan.report),
    output:
        plan.report.path,
        update("results/report.html"),
        update("results/manuscript.docx"),
    log:
        "logs/report.log",
    localrule: True
    run:
        plan.perform(output[0], log[0])
