# conda env create -f environment.yml
# The packages come through pip, so that their versions are exactly those of `make`.
name: irslib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[bench,cluster,dev,lab]
      - clarabel==0.11.1
      - cloudpickle==3.1.3
      - cvxpy==1.9.4
      - h5py==3.16.0
      - ipykernel==7.4.0
      - ipython==9.19.1
      - ipywidgets==8.1.9
      - jinja2==3.1.6
      - joblib==1.6.0
      - llvmlite==0.50.0
      - matplotlib==3.11.2
      - mosek==11.2.9 ; platform_machine == 'arm64' or sys_platform != 'darwin'
      - nbclient==0.11.0
      - nbconvert==7.18.0
      - nbformat==5.11.1
      - numba==0.68.1
      - numpy==2.4.6
      - openpyxl==3.1.5
      - pandas==3.1.2
      - papermill==2.7.0
      - psutil==7.2.2
      - pyyaml==6.0.5
      - scipy==1.17.1
      - seaborn==0.13.2
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - xlrd==2.0.2
