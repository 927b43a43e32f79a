FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY shared shared
COPY services services
RUN python -m venv /opt/epigas \
    && /opt/epigas/bin/pip install --no-cache-dir --constraint constraints.txt "/source[countries]"

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home epigas
COPY --from=build /opt/epigas /opt/epigas
ENV PATH=/opt/epigas/bin:$PATH
USER 10001
WORKDIR /home/epigas
# The kernels are compiled for the building machine's processor; another compiles its own at the first start.
RUN epigas compile
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=180s CMD ["epigas", "health", "api"]
CMD ["epigas", "api"]
