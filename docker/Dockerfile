# Build from the repository's root: docker build --file docker/Dockerfile .
FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN sh /source/docker/install /source /opt/neurochorus

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home neurochorus && install -d -o neurochorus -m 700 /data
COPY --from=build /opt/neurochorus /opt/neurochorus
COPY docker/healthcheck.py /opt/healthcheck.py
ENV PATH=/opt/neurochorus/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s CMD ["python", "/opt/healthcheck.py", "8000"]
ENTRYPOINT ["neurochorus"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000", "--data-dir", "/data", "--log-json"]
