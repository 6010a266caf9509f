# The official FEniCS stack. docs/how-to/install.md has the two changes for Open MPI.
#   conda env create -f environment.yml && conda activate aedes-fem && pip install --no-deps .
name: aedes-fem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx>=0.10,<0.12
  - c-compiler
  - cffi>=1.17
  - cftime>=1.6.4
  - charset-normalizer>=3.4
  - h5py>=3.12
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - mpi4py>=4.1
  - mpich
  - netcdf4>=1.7.2
  - numpy>=2.0
  - openpyxl>=3.1
  - petsc=*=real*
  - petsc4py
  - pillow>=10
  - pip
  - pydantic>=2.8
  - pyogrio>=0.9
  - pyproj>=3.6.1
  - python-gmsh>=4.13
  - pyvista>=0.45
  - rasterio>=1.4
  - scipy>=1.15
  - setuptools
  - shapely>=2.2
  - slepc4py
  - sympy>=1.13
  - threadpoolctl>=3.5
  - tomli-w>=1.0
  - tqdm>=4.66
  - pip:
      - osmium>=4.0
