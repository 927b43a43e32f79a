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
ENV PATH=/opt/epigas/bin:$PATH EPIGAS_KERNEL_CACHE=/opt/epigas/kernels EPIGAS_PORTABLE_KERNELS=true
# Any user can read the kernels, and any processor of the building machine's family can run them.
RUN epigas compile && chmod -R a+rX /opt/epigas/kernels
USER 10001
WORKDIR /home/epigas
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=180s CMD ["epigas", "health", "api"]
CMD ["epigas", "api"]
