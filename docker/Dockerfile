# From the top of the repository:
#   docker build -f docker/Dockerfile -t aedes-fem .
#   docker run --rm --shm-size 1g -v "$PWD:/data" aedes-fem mpirun -n 2 aedes-fem run scenario.toml --out results
FROM --platform=linux/amd64 debian:trixie-slim

COPY docker/debian-packages.txt docker/install.sh /source/docker/
COPY pyproject.toml README.md LICENSE /source/
COPY aedes_fem /source/aedes_fem
RUN sh /source/docker/install.sh

ENV PATH=/opt/aedes-fem/bin:$PATH
# In a Slurm job mpirun would start its ranks through srun, which the image does not have.
ENV HYDRA_LAUNCHER=fork
WORKDIR /data
CMD ["aedes-fem", "--help"]
