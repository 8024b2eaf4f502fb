# Untested: no container engine has built this. From the top of the source:
#
#     docker build -f deploy/docker/Dockerfile -t stripewise .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked -p stripewise

FROM debian:bookworm-slim
# A new named volume takes its owner from the directory that it is mounted on.
RUN useradd --uid 10001 --user-group --home-dir /var/lib/stripewise stripewise \
    && install -d -m 700 -o stripewise -g stripewise /var/lib/stripewise \
        /mnt/d0 /mnt/d1 /mnt/d2 /mnt/d3 /mnt/d4 /mnt/d5 /mnt/d6
COPY --from=build /source/target/release/stripewise /usr/bin/stripewise
USER 10001:10001
# With no file mounted here the start fails, and does not fall back on a simulated pool.
ENV STRIPEWISE_CONFIG=/etc/stripewise/stripewise.toml
EXPOSE 9000 9001
# It passes while the daemon answers. Restarting would not help a degraded pool.
HEALTHCHECK --start-period=5m CMD ["stripewise", "disk", "list"]
ENTRYPOINT ["stripewise"]
CMD ["serve"]
