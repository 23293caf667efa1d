# From the top of a clone: docker build -f deploy/Dockerfile -t trackd .
FROM python:3.12-slim

COPY pyproject.toml README.md /source/
COPY trackd /source/trackd
RUN pip install --no-cache-dir "/source[asterix,geo]" \
    && useradd --system --uid 10001 trackd \
    && install -d -o trackd /state /cache

USER trackd
# Kernels are compiled for one model of processor. On another, the first start compiles them again.
ENV NUMBA_CACHE_DIR=/cache
RUN trackd compile
VOLUME ["/state", "/cache"]
EXPOSE 9750
HEALTHCHECK CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9750/healthz')"]
ENTRYPOINT ["trackd"]
CMD ["run", "--config", "/etc/trackd/trackd.toml", "--state", "/state", "--http", "0.0.0.0:9750"]
