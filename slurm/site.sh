# What differs from one cluster to the next. This is Bash: it is read on queueing, and again in each job.
# Edit it here, or keep a copy anywhere and name it in PARFLOW_MP_SITE.

# account=my_project
# partition=compute
# sbatch_options=(--time=24:00:00 --mem-per-cpu=2G)

# modules=(gcc openmpi petsc python)
# prepare() { source "$HOME/venvs/parflow-mp/bin/activate"; }  # runs in the job, after the modules are loaded

# launcher=(mpirun)           # the default; it is given -n RANKS
# launcher=(srun --mpi=pmix)

# cache=/tmp/parflow-mp-$USER  # for the compiled kernels; it may be on each node's own disk
# max_requeues=20              # the default
