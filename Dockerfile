FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md tensorfill_launcher.py ./
COPY tensorfill tensorfill
COPY solvers solvers
COPY app app
COPY worker worker
RUN python -m venv /opt/tensorfill \
    && /opt/tensorfill/bin/pip install --no-cache-dir --constraint constraints.txt ".[dask]"

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --create-home tensorfill && install -d -o tensorfill /data
COPY --from=build /opt/tensorfill /opt/tensorfill
# Numba would keep compiled code beside the source, where this user may not write.
ENV PATH=/opt/tensorfill/bin:$PATH \
    NUMBA_CACHE_DIR=/home/tensorfill/.cache/numba \
    TENSORFILL_DATA_DIR=/data
USER 10001
WORKDIR /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
CMD ["tensorfill", "serve", "--host", "0.0.0.0"]
