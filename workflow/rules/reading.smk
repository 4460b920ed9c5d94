rule ingest:
    """Read one data file for one question, as harmonised rows or summaries."""
    input:
        data=ancient(plan.data_files),
    output:
        table="cache/ingest/{key}.parquet",
        record="cache/ingest/{key}.json",
    log:
        "logs/ingest/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(input, output.record, log)


rule assemble:
    """Put the files of one question together as its evidence."""
    input:
        files=plan.made_by("ingest"),
    output:
        record="cache/assemble/{key}.json",
    log:
        "logs/assemble/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(input, output.record, log)


rule subset:
    """Find the studies and people of one sensitivity analysis."""
    input:
        evidence=plan.made_by("assemble"),
        files=plan.made_by("ingest"),
    output:
        record="cache/subset/{key}.json",
    log:
        "logs/subset/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(input, output.record, log)


rule check:
    """List every fault of every file, before any fit."""
    input:
        files=plan.made_by("ingest", plan.check),
        evidence=plan.made_by("assemble", plan.check),
        subset=plan.made_by("subset", plan.check),
    output:
        record=plan.check.record,
        checked=touch(CHECKED),
    log:
        "logs/check.log",
    localrule: True
    run:
        plan.perform(input, output.record, log)
