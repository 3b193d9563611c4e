# One image for every party. It holds no operator's data: .dockerignore keeps the bundled cases out.
FROM python:3.11-slim
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

# Dependencies first, so that a change of source does not fetch them again.
COPY pyproject.toml constraints.txt /src/
ARG MORE_PACKAGES=""
RUN cd /src \
    && python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" >requirements.txt \
    && python -m pip install --quiet -r requirements.txt -c constraints.txt $MORE_PACKAGES

COPY . /src/
RUN python -m pip install --quiet --no-deps /src

ENV HOME=/tmp PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["tieline"]
