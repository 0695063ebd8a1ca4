FROM python:3.12-slim AS build
COPY . /src
RUN python -m venv /opt/sayso && /opt/sayso/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src

FROM python:3.12-slim
COPY --from=build /opt/sayso /opt/sayso
RUN useradd --uid 10001 sayso && install -d -o sayso /data
ENV PATH=/opt/sayso/bin:$PATH
USER 10001
WORKDIR /data
EXPOSE 8000
# The empty ProxyHandler keeps the check away from HTTP_PROXY.
HEALTHCHECK CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/healthz', timeout=3)"]
ENTRYPOINT ["sayso"]
CMD ["serve", "--host", "0.0.0.0"]
